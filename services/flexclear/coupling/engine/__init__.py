"""Coupling zonal markets: a case in, a verified result out."""

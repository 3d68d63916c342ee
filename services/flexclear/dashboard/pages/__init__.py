"""A module for each part of the site. A page is a list of sections, made from API answers."""

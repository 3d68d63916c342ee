"""Which demand response programme, at what rates, at which buses."""

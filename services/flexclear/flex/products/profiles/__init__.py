"""A profile is a bid over several periods and buses, with alternatives."""

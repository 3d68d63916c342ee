"""Pure building blocks: time, money, tables, grids, power flow and the solver."""

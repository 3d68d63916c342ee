"""What `import flexclear` offers. The commands on cases go through the same code."""

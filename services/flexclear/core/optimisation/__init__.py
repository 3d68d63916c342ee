"""Writing linear and mixed-integer models, and solving them with HiGHS."""

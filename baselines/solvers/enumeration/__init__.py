"""The general solver: value iteration over the states that the kernel itself reaches."""

"""Jackson & Muckstadt (2015): robust allocation of a fixed stock."""

"""The worked examples of Snyder & Shen (2019), Fundamentals of Supply Chain Theory."""

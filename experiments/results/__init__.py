"""From the tasks' outcomes to rows with gaps and intervals."""

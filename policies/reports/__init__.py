"""What was played, and what is said of it: rollouts, comparisons, their statistics, text and figures."""

"""What there is: a community, its episodes, the state of its markets, and the orders that they take."""

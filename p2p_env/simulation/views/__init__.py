"""How an agent meets the markets: its actions, observations, rewards and infos."""

"""How markets move from slot to slot, in compiled code. Nothing here knows of actions or of policies."""

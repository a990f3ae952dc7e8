"""Markets through time: their state, their steps, and the views of them. Nothing here knows of Gymnasium."""

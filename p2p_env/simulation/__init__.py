"""Markets through time: episodes, batteries, actions and observations. Nothing here knows of Gymnasium."""

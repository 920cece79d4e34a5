"""The agent that is trained by gradients through the simulator."""

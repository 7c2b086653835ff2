"""Line plots and plans, with matplotlib."""

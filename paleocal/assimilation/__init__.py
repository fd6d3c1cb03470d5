"""Forward operators, the Kalman update, and exports to other assimilation packages."""

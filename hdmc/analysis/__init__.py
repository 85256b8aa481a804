"""What is computed from models, stored fits and data. It returns data and prints nothing."""

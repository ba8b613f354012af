"""What a run leaves for the user: the dataset and the plots."""

"""What really happened, published beside the predictions so that it can be studied."""

"""What makes the filter a Nav2 node: its bond, and Collision Monitor's topics and services."""

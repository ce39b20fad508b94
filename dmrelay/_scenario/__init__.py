"""What the user describes: the array, the powers, the room and where everyone stands."""

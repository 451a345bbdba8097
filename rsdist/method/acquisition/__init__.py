"""What a run would be worth, and the search for the places where that is most."""

"""Array code that chooses a place for each person. It never holds a matrix of persons by places."""

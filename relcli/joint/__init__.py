"""The joint distribution: the one owner of the map from independent standard normals u to the variables x."""

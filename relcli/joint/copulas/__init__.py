"""Copulas, each as Rosenblatt's map from independent standard normals u to the variables' normal images z."""

"""The methods, a module for each family. They load TensorFlow only once they train."""

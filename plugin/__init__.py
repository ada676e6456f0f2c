"""All of TraCI: loops in, vehicle commands out."""

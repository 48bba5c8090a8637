"""What cleaning did to a recording: as one HTML file (`page`), and as text (`summary`)."""

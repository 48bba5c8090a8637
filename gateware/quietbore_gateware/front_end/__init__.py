"""What faces the scanner and the patient: the clock lock, the trigger input and the ADCs."""

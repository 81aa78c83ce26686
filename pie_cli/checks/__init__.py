"""Second opinions on a certificate, from derivations of their own. They can only reject."""

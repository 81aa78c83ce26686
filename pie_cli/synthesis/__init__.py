"""The searches for a certificate, which are not trusted, and the stages around them."""

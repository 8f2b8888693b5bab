"""The methods of triqs_edf. They register through entry points, as any other package would."""

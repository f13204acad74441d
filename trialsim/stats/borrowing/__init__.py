"""Groups that borrow strength from each other, by quadrature."""

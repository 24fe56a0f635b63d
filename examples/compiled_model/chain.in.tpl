rates {
  k1 = {k1:.6e}
  k2 = {k2:.6e}
}

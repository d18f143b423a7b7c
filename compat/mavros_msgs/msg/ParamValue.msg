int64 integer  # one of the two holds the value, and the other is zero
float64 real

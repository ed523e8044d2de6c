"""The Laplace curves on which the trees of counts are centred, as JAGS code."""

# Curve 1 is entry's and curve 2 is exit's. Split t chooses between `mass[c, t + c - 1]` and
# `rest[c, t + 1]`. The priors are those of `season.constants`.
CURVES = """
  for (c in 1:2) {
    location[c] ~ dnorm(location_mean[c], pow(location_sd, -2))
    scale[c] ~ dgamma(scale_prior[1], scale_prior[2])
    for (t in 1:K) {
      tail[c, t] <- exp(-abs(t - location[c]) / scale[c]) / 2
      below[c, t] <- ifelse(t < location[c], tail[c, t], 1 - tail[c, t])
      above[c, t] <- ifelse(t < location[c], 1 - tail[c, t], tail[c, t])
    }
    mass[c, 1] <- max(below[c, 1], least_mass)
    mass[c, K + 1] <- max(above[c, K], least_mass)
    for (t in 2:K) {
      mass[c, t] <- max(least_mass, ifelse(t < location[c],
        below[c, t] - below[c, t - 1], above[c, t - 1] - above[c, t]))
    }
    # Entry is in intervals 1..K, and exit in 2..(K + 1).
    rest[c, K] <- mass[c, K + c - 1]
    for (t in 1:(K - 1)) { rest[c, t] <- mass[c, t + c - 1] + rest[c, t + 1] }
  }"""

# Runs dbarts with 75 trees and one chain, and prints its seconds and its peak memory in GB.
# The arguments are a folder, the number of columns, n_burn, n_draws and thin. The folder holds X, y
# and X_new as doubles, by column. It gets the draws at X_new; with no such rows, the fit is timed.
arguments <- commandArgs(trailingOnly = TRUE)
sizes <- as.integer(arguments[-1])
doubles <- function(name) {
  path <- file.path(arguments[1], name)
  readBin(path, "double", file.size(path) / 8)
}
X <- matrix(doubles("X"), ncol = sizes[1])
y <- doubles("y")
X_new <- matrix(doubles("X_new"), ncol = sizes[1])

# It keeps neither its trees nor its fits at the training rows, which is its fastest way.
fit <- function() {
  dbarts::bart(X, y, X_new, ntree = 75, nskip = sizes[2], ndpost = sizes[3] * sizes[4],
               keepevery = sizes[4], keeptrainfits = FALSE, verbose = FALSE, nthread = 1)
}
invisible(loadNamespace("dbarts"))
set.seed(0)
times <- c()
repeat {
  times <- c(times, sum(system.time(model <- fit())[1:2]))
  if (sum(times) >= 2 || nrow(X_new)) break
}
invisible(writeBin(as.double(model$yhat.test), file.path(arguments[1], "draws")))
peak <- grep("VmHWM", readLines("/proc/self/status"), value = TRUE)
cat(mean(times), as.numeric(gsub("[^0-9]", "", peak)) * 1024 / 1e9, "\n")

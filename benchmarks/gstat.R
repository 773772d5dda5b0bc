# gstat's side of speed.py and cube.py: Rscript gstat.R FOLDER WORK NEIGHBORS CELLS_A_SIDE [DEPTH]
suppressMessages(library(gstat))
arguments <- commandArgs(TRUE)
points <- read.csv(file.path(arguments[1], "points.csv"))
neighbors <- as.numeric(arguments[3])
side <- as.numeric(arguments[4])
model <- vgm(1, "Exp", 5000, 0.1)
centres <- (seq_len(side) - 0.5) * 1e5 / side
cells <- expand.grid(x = centres, y = rev(centres))

seconds <- system.time(result <- switch(arguments[2],
  map = krige(z ~ 1, ~x + y, points, cells, model, nmax = if (neighbors) neighbors else Inf,
              debug.level = 0)[c("var1.pred", "var1.var")],
  level = krige(z ~ 1, ~x + y + depth, points, cbind(cells, depth = as.numeric(arguments[5])), model,
                nmax = neighbors, debug.level = 0)[c("var1.pred", "var1.var")],
  variogram = variogram(z ~ 1, ~x + y, points, cutoff = 150000, width = 10000)[c("dist", "gamma")],
  validation = krige.cv(z ~ 1, ~x + y, points, model, verbose = FALSE,
                        debug.level = 0)[c("var1.pred", "var1.var")]
))[["elapsed"]]
writeBin(c(seconds, unlist(result, use.names = FALSE)), file.path(arguments[1], "result.bin"))

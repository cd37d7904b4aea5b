# rtclassify from R: write a model file from momentuHMM's estimates, and read what rtclassify writes.
# It needs only jsonlite. docs/r.md has examples.

# Our family, and its parameters under the names of momentuHMM's rows.
rtclassify_families <- list(
  norm = list(family = "normal", rows = c(mean = "mean", sd = "sd")),
  gamma = list(family = "gamma", rows = c(mean = "mean", sd = "sd")),
  lnorm = list(family = "lognormal", rows = c(meanlog = "location", sdlog = "scale")),
  weibull = list(family = "weibull", rows = c(shape = "shape", scale = "scale")),
  vm = list(family = "vonmises", rows = c(mean = "mean", concentration = "concentration")),
  pois = list(family = "poisson", rows = c(mean = "lambda")),
  exp = list(family = "gamma", rows = c(mean = "rate", sd = "rate"))
)

rtclassify_stop <- function(...) stop(..., call. = FALSE)

rtclassify_emission <- function(fit, stream) {
  dist <- fit$conditions$dist[[stream]]
  known <- rtclassify_families[[dist]]
  if (is.null(known)) {
    rtclassify_stop("'", stream, "' is ", dist, ". Refit it as one of ", toString(names(rtclassify_families)), ".")
  }
  estimates <- fit$mle[[stream]]
  if (!all(known$rows %in% rownames(estimates))) {
    rtclassify_stop("The estimates of '", stream, "' are working parameters. Refit it without a DM.")
  }
  by_state <- lapply(seq_along(fit$stateNames), function(state) {
    values <- stats::setNames(estimates[known$rows, state], names(known$rows))
    own <- c(list(family = known$family), as.list(if (dist == "exp") 1 / values else values))
    if (!"zeromass" %in% rownames(estimates)) {
      return(own)
    }
    list(family = "inflated", at = I(0), probabilities = I(estimates["zeromass", state]), base = own)
  })
  list(features = I(stream), by_state = by_state)
}

# A row of beta, whose columns are named like "1 -> 2", as a matrix with 0 for each row's reference.
rtclassify_log_odds <- function(beta, row, count) {
  ends <- vapply(strsplit(colnames(beta), " -> ", fixed = TRUE), as.integer, integer(2))
  odds <- matrix(0, count, count)
  odds[t(ends)] <- beta[row, ]
  odds
}

rtclassify_is_category <- function(values) is.factor(values) || is.character(values)

# R calls the level "ebb" of the factor tide "tideebb"; a model file calls it "tide=ebb".
rtclassify_term <- function(name, data) {
  parts <- vapply(strsplit(name, ":", fixed = TRUE)[[1]], function(part) {
    if (is.numeric(data[[part]])) {
      return(part)
    }
    for (column in names(Filter(rtclassify_is_category, data))) {
      levels <- levels(as.factor(data[[column]]))
      level <- levels[paste0(column, levels) == part]
      if (length(level)) {
        return(paste0(column, "=", level))
      }
    }
    rtclassify_stop("The formula's term '", part, "' is no column of the data. Make it one, and refit.")
  }, "")
  paste(parts, collapse = ":")
}

rtclassify_covariate <- function(name, data) {
  values <- data[[name]]
  if (rtclassify_is_category(values)) {
    list(name = name, levels = I(levels(as.factor(values))), default = names(which.max(table(values))))
  } else {
    list(name = name, default = mean(values, na.rm = TRUE))
  }
}

rtclassify_process <- function(fit) {
  count <- length(fit$stateNames)
  if (count == 1) {
    return(list(kind = "markov", transitions = matrix(1)))
  }
  beta <- fit$mle$beta
  if (isTRUE(fit$conditions$mixtures > 1) || !is.null(fit$conditions$recharge) || inherits(fit, "hierarchical")) {
    rtclassify_stop("Mixtures, recharge and hierarchical models cannot be written. Refit without them.")
  }
  if (rownames(beta)[1] != "(Intercept)") {
    rtclassify_stop("The formula has no intercept. Refit it with one.")
  }
  odds <- rtclassify_log_odds(beta, 1, count)
  odds <- exp(odds - apply(odds, 1, max))
  process <- list(kind = "markov", transitions = odds / rowSums(odds))
  if (!isTRUE(fit$conditions$stationary)) {
    process$initial <- I(colMeans(matrix(fit$mle$delta, ncol = count)))
  }
  for (row in seq_len(nrow(beta))[-1]) {
    process$effects[[rtclassify_term(rownames(beta)[row], fit$data)]] <- rtclassify_log_odds(beta, row, count)
  }
  process
}

# How the features are computed: copied from a model file, or else they are to arrive ready-made.
rtclassify_sampling <- function(streams, like, hop_s) {
  if (is.null(like) == is.null(hop_s)) {
    rtclassify_stop("Give either like, a model file with the same features, or hop_s, the seconds between rows.")
  }
  if (is.null(like)) {
    return(list(hop_s = hop_s, features = lapply(streams, function(name) list(name = name))))
  }
  other <- jsonlite::read_json(like)
  known <- vapply(other$features, function(feature) feature$name, "")
  if (!all(streams %in% known)) {
    rtclassify_stop(like, " lacks the features ", toString(setdiff(streams, known)), ". It has ", toString(known), ".")
  }
  fields <- c("rate", "hop_s", "lag_s", "max_gap_s", "burst_interval_s", "timezone", "signals")
  c(other[intersect(fields, names(other))], list(features = other$features[known %in% streams]))
}

#' Write a model file from what momentuHMM::fitHMM returned.
#'
#' @param like A model file whose features are those that the model was fitted to. The result then classifies raw
#'   recordings and live streams.
#' @param hop_s Instead of `like`: the seconds between rows. The result then takes only tables of features.
#' @param lag_s How long a decision waits for later data.
write_rtclassify_model <- function(fit, path, like = NULL, hop_s = NULL, lag_s = NULL, name = "momentuHMM") {
  streams <- names(fit$conditions$dist)
  model <- c(list(version = 1L, name = name, states = I(fit$stateNames)), rtclassify_sampling(streams, like, hop_s))
  if (!is.null(lag_s)) {
    model$lag_s <- lag_s
  }
  model$process <- rtclassify_process(fit)
  parts <- unlist(strsplit(as.character(names(model$process$effects)), ":", fixed = TRUE))
  model$covariates <- lapply(unique(sub("=.*", "", parts)), rtclassify_covariate, fit$data)
  model$emissions <- lapply(streams, rtclassify_emission, fit = fit)
  if (!is.null(fit$mod$minimum)) {
    model$fit <- list(log_likelihood = -fit$mod$minimum, method = "momentuHMM")
  }
  jsonlite::write_json(model, path, auto_unbox = TRUE, digits = NA, pretty = TRUE)
  invisible(path)
}

#' Read a model file, with its transitions and effects as matrices that bear the states' names.
read_rtclassify_model <- function(path) {
  model <- jsonlite::read_json(path, simplifyVector = TRUE, simplifyDataFrame = FALSE)
  named <- function(values) structure(values, dimnames = list(from = model$states, to = model$states))
  if (!is.null(model$process$transitions)) {
    model$process$transitions <- named(model$process$transitions)
    model$process$effects <- lapply(model$process$effects, named)
  }
  model
}

#' Read a table that rtclassify wrote: decisions, features, bouts, dives or a time budget.
#'
#' Dates become POSIXct in UTC, and tags and states become factors, so that a tag called 007 or NA stays that.
read_rtclassify <- function(path) {
  table <- utils::read.csv(path, check.names = FALSE, colClasses = "character", na.strings = "", encoding = "UTF-8")
  names(table) <- sub("^\ufeff", "", names(table))
  for (column in names(table)) {
    text <- table[[column]]
    seen <- text[!is.na(text)]
    table[[column]] <- if (column %in% c("tag", "state", "coarse_state", "label")) {
      factor(text, exclude = NA_character_)
    } else if (length(seen) && all(grepl("^\\d{4}-\\d\\d-\\d\\dT[0-9:.]+(Z|[+-]\\d\\d:\\d\\d)$", seen))) {
      offsets <- sub("([+-]\\d\\d):(\\d\\d)$", "\\1\\2", sub("Z$", "+0000", text))
      as.POSIXct(offsets, tz = "UTC", format = "%Y-%m-%dT%H:%M:%OS%z")
    } else {
      utils::type.convert(text, as.is = TRUE, na.strings = "")
    }
  }
  table
}

package load

import (
	"math"
	"slices"
	"time"
)

// Latency sums up samples, in milliseconds.
type Latency struct {
	Samples int     `json:"samples"`
	Median  float64 `json:"median_ms"`
	P99     float64 `json:"p99_ms"`
	Max     float64 `json:"max_ms"`
}

// Summarize takes percentiles by nearest rank, so each is a latency that occurred. It sorts the samples.
func Summarize(samples []time.Duration) Latency {
	if len(samples) == 0 {
		return Latency{}
	}
	slices.Sort(samples)
	percentile := func(p int) float64 {
		rank := (p*len(samples) + 99) / 100
		return float64(samples[rank-1]) / float64(time.Millisecond)
	}
	return Latency{Samples: len(samples), Median: percentile(50), P99: percentile(99), Max: percentile(100)}
}

// Median returns NaN for no values, which tables and plots show as not measured.
func Median(values []float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// MedianRate returns the median of the runs' rates.
func MedianRate(runs []Throughput) float64 {
	rates := make([]float64, len(runs))
	for i, run := range runs {
		rates[i] = run.Rate()
	}
	return Median(rates)
}

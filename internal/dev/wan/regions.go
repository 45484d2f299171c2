package wan

import (
	"slices"
	"time"
)

// Regions are those whose distances are known, in the order a dev cluster takes them.
var Regions = []string{"us-west", "us-east", "eu-west", "eu-central", "ap-northeast", "ap-southeast", "ap-south", "sa-east", "au-east"}

// roundTrips holds, in milliseconds, the round trips from each region to those before it.
// They are assumptions of the size that public clouds show, not measurements.
var roundTrips = [][]time.Duration{
	{},
	{70},
	{130, 70},
	{145, 90, 25},
	{100, 150, 200, 225},
	{170, 215, 175, 155, 70},
	{220, 190, 125, 115, 125, 55},
	{175, 115, 175, 200, 255, 325, 300},
	{140, 200, 255, 250, 105, 95, 150, 310},
}

// RoundTrip returns the round trip between two of the Regions.
func RoundTrip(a, b string) time.Duration {
	i, j := slices.Index(Regions, a), slices.Index(Regions, b)
	if i == j {
		return 0
	}
	return roundTrips[max(i, j)][min(i, j)] * time.Millisecond
}

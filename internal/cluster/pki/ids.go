package pki

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// IDs is a set of user or group ids, without 0, as ParseIDs writes it: "100,1000-1999".
type IDs string

// AllButRoot has every id that a set may have.
const AllButRoot IDs = "1-4294967294"

// MaxRanges is the most ranges that a set may have. Every command of its holder carries them.
const MaxRanges = 16

// ParseIDs reads ids and ranges of them, separated by commas, or the word "all".
func ParseIDs(text string) (IDs, error) {
	if strings.TrimSpace(text) == "all" {
		return AllButRoot, nil
	}
	ranges, err := parseRanges(text)
	if err != nil {
		return "", err
	}
	slices.SortFunc(ranges, func(a, b [2]int64) int { return cmp.Compare(a[0], b[0]) })
	var parts []string
	for i := 0; i < len(ranges); {
		first, last := ranges[i][0], ranges[i][1]
		for i++; i < len(ranges) && ranges[i][0] <= last+1; i++ {
			last = max(last, ranges[i][1])
		}
		part := strconv.FormatInt(first, 10)
		if last > first {
			part += "-" + strconv.FormatInt(last, 10)
		}
		parts = append(parts, part)
	}
	if len(parts) > MaxRanges {
		return "", fmt.Errorf("%d separate ranges are over the limit of %d; join some", len(parts), MaxRanges)
	}
	return IDs(strings.Join(parts, ",")), nil
}

func parseRanges(text string) (ranges [][2]int64, err error) {
	for part := range strings.SplitSeq(text, ",") {
		if part = strings.TrimSpace(part); part == "" {
			continue
		}
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, errFirst := strconv.ParseUint(strings.TrimSpace(from), 10, 32)
		last, errLast := strconv.ParseUint(strings.TrimSpace(to), 10, 32)
		switch {
		case errFirst != nil || errLast != nil || first > last || last == math.MaxUint32:
			return nil, fmt.Errorf("%q is no id or range of ids, such as 1000 or 1000-1999", part)
		case first == 0:
			return nil, fmt.Errorf("%q includes root, which is granted by itself, with --root", part)
		}
		ranges = append(ranges, [2]int64{int64(first), int64(last)})
	}
	return ranges, nil
}

// Bounds returns the first and the last id of each range, in order.
func (ids IDs) Bounds() (bounds []int64) {
	ranges, _ := parseRanges(string(ids))
	for _, r := range ranges {
		bounds = append(bounds, r[:]...)
	}
	return bounds
}

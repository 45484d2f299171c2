package random

import (
	"bytes"
	"fmt"
	"slices"
)

// history has the versions of a file that a mount which is behind may still show.
type history struct {
	versions map[int][]byte
	latest   int
	oldest   [mounts]int // that each mount may show
	// clearFrom has, by page, the version before which it had states that are not among the versions.
	clearFrom map[int]int
}

func newHistory() history {
	return history{versions: map[int][]byte{0: nil}, clearFrom: map[int]int{}}
}

func (h *history) record(by mount, data []byte) {
	h.latest++
	h.versions[h.latest] = data
	h.raise(by, h.latest)
}

// blurPast says that the latest change may have arrived in parts, or before its time.
func (h *history) blurPast(s span) { h.blurUntil(s, h.latest) }

// blurNext says that of the next change, which has been made and is not recorded yet.
func (h *history) blurNext(s span) { h.blurUntil(s, h.latest+1) }

func (h *history) blurUntil(s span, version int) {
	for _, page := range s.pages() {
		h.clearFrom[page] = version
	}
}

func (h *history) raise(m mount, version int) {
	before := slices.Min(h.oldest[:])
	h.oldest[m] = version
	for unseen := before; unseen < slices.Min(h.oldest[:]); unseen++ {
		delete(h.versions, unseen)
	}
}

// canJudgePast reports whether the versions have every state of a page that the mount may show.
func (f *file) canJudgePast(m mount, page span) bool {
	return f.oldest[m] >= f.clearFrom[page.from] && len(f.dirtyIn(page)) == 0
}

// judgePast judges the read of one page by a mount that may be behind. From then on it may show nothing older.
// The kernel gets the size and the bytes in two requests, so they may be of different versions.
func (h *history) judgePast(m mount, page span, got []byte) error {
	ofSize, ofBytes := -1, -1
	for version := h.latest; version >= h.oldest[m]; version-- {
		data := h.versions[version]
		if page.overlap(span{0, len(data)}).length() == len(got) {
			ofSize = version
		}
		if bytes.Equal(got, padded(data, span{page.from, page.from + len(got)})) {
			ofBytes = version
		}
	}
	if ofSize < 0 || ofBytes < 0 {
		return fmt.Errorf("its %d bytes, %.12x, are of none of the %d versions since the last that %v has shown", len(got), got, h.latest-h.oldest[m]+1, m)
	}
	h.raise(m, max(ofSize, ofBytes))
	return nil
}

package wan

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"
)

// Bandwidth is in bits a second.
type Bandwidth int64

const (
	// Connections take turns on a capped link in bursts this long, so a heartbeat does not queue behind a file.
	burstTime   = 5 * time.Millisecond
	packetBytes = 1500
	// A sender books its next burst this early, so that a late timer does not leave the link idle.
	bookAhead = 10 * time.Millisecond
)

var (
	bandwidthSyntax = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([kKmMgG]?)(?:[bB]its?(?:/s)?|bps)$`)
	multipliers     = map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9}
)

// ParseBandwidth reads a rate such as "6Mbit", "6 Mbit/s" or "1.5Gbps". It takes no bytes, which are easily confused.
func ParseBandwidth(text string) (Bandwidth, error) {
	if match := bandwidthSyntax.FindStringSubmatch(strings.TrimSpace(text)); match != nil {
		number, _ := strconv.ParseFloat(match[1], 64)
		if bits := number * multipliers[strings.ToLower(match[2])]; bits >= 1e4 && bits <= 1e12 {
			return Bandwidth(bits), nil
		}
	}
	return 0, fmt.Errorf("%q is not a bandwidth; give bits a second from 10kbit to 1000Gbit, such as 6Mbit", text)
}

func (b Bandwidth) timeFor(bytes int) time.Duration {
	return time.Duration(bytes) * 8 * time.Second / time.Duration(b)
}

func (b Bandwidth) burstBytes() int {
	return max(packetBytes, int(float64(b)/8*burstTime.Seconds()))
}

// shaper books the time of one direction of a link.
type shaper struct {
	mu   sync.Mutex
	free time.Time
}

func (s *shaper) book(now time.Time, length time.Duration) (done time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.free = later(now, s.free).Add(length)
	return s.free
}

// transmit returns when the last of these bytes will have passed both links.
func (r route) transmit(bytes int) time.Time {
	now := time.Now()
	if r.bandwidth == 0 {
		return now
	}
	length := r.bandwidth.timeFor(bytes)
	return later(r.from.out.book(now, length), r.to.in.book(now, length))
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

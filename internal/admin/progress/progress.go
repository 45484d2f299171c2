// Package progress shows how far a long command has got: on a terminal as one line that is redrawn,
// and elsewhere as plain lines.
package progress

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/internal/base/inert"
)

const (
	redrawInterval = 100 * time.Millisecond
	eraseLine      = "\r\x1b[K"
)

// LineInterval is the time before the first plain line, and between two of them.
const LineInterval = 2 * time.Second

// Meter is safe for concurrent use. A nil Meter shows nothing.
type Meter struct {
	out   io.Writer
	width int // of the terminal; 0 if out is none

	mu      sync.Mutex
	next    time.Time
	showing string
}

// New returns a meter that stays silent if the work is over quickly.
func New(out io.Writer) *Meter {
	m := &Meter{out: out}
	if file, ok := out.(*os.File); ok {
		if size, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ); err == nil {
			m.width = int(size.Col)
		}
	}
	m.next = time.Now().Add(m.interval())
	return m
}

func (m *Meter) interval() time.Duration {
	if m.width > 0 {
		return redrawInterval
	}
	return LineInterval
}

// Show says how things stand, unless it has only just done so.
func (m *Meter) Show(format string, args ...any) {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Now().Before(m.next) {
		return
	}
	line := inert.Line(fmt.Sprintf(format, args...))
	if line == m.showing {
		return
	}
	m.next, m.showing = time.Now().Add(m.interval()), line
	if m.width == 0 {
		fmt.Fprintln(m.out, line)
		return
	}
	// A line that wraps could not be erased.
	fmt.Fprintf(m.out, "%s%.*s", eraseLine, m.width-1, line)
}

// Clear makes room for other output. Call it when the work ends.
func (m *Meter) Clear() {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.width > 0 && m.showing != "" {
		fmt.Fprint(m.out, eraseLine)
	}
	m.showing = ""
}

package process

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Usage is what processes have spent.
type Usage struct {
	CPU        time.Duration `json:"cpu_ns"`
	WriteCalls int64         `json:"write_calls"` // system calls, to sockets and files alike
}

// Since returns what was spent after an earlier reading.
func (u Usage) Since(earlier Usage) Usage {
	return Usage{CPU: u.CPU - earlier.CPU, WriteCalls: u.WriteCalls - earlier.WriteCalls}
}

// UsageOf returns the sum over the processes, since they began.
func UsageOf(pids ...int) (sum Usage, err error) {
	for _, pid := range pids {
		// This is clock_getcpuclockid(3). The ticks of /proc are too coarse for an idle process.
		var spent unix.Timespec
		if err := unix.ClockGettime(int32(^pid<<3|2), &spent); err != nil {
			return sum, fmt.Errorf("the CPU time of process %d: %w", pid, err)
		}
		calls, err := procField(pid, "io", "syscw:")
		if err != nil {
			return sum, err
		}
		sum.CPU += time.Duration(spent.Nano())
		sum.WriteCalls += calls
	}
	return sum, nil
}

// PeakResident returns the most bytes that a process has had in memory.
func PeakResident(pid int) (int64, error) {
	kibibytes, err := procField(pid, "status", "VmHWM:")
	return kibibytes << 10, err
}

var profilesAddress = regexp.MustCompile(`http://127\.0\.0\.1:\d+/debug/pprof/`)

// LiveHeap returns the bytes that survive garbage collection in the server whose log names its profiles.
func LiveHeap(ctx context.Context, logFile string) (int64, error) {
	log, err := os.ReadFile(logFile)
	addresses := profilesAddress.FindAllString(string(log), -1)
	if len(addresses) == 0 {
		return 0, errors.Join(fmt.Errorf("%s names no address for profiles", logFile), err)
	}
	var profile string
	for range 2 { // pools are emptied only by a second collection
		if profile, err = fetch(ctx, addresses[len(addresses)-1]+"heap?gc=1&debug=1"); err != nil {
			return 0, err
		}
	}
	return numberAfter(profile, "# HeapAlloc =")
}

func fetch(ctx context.Context, url string) (string, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return "", err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return string(body), err
}

func procField(pid int, file, label string) (int64, error) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
	if err != nil {
		return 0, err
	}
	return numberAfter(string(text), label)
}

// numberAfter reads the number on the first line that starts with the label.
func numberAfter(text, label string) (int64, error) {
	for line := range strings.Lines(text) {
		if rest, found := strings.CutPrefix(line, label); found {
			number, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
			return strconv.ParseInt(number, 10, 64)
		}
	}
	return 0, fmt.Errorf("no line starts with %q", label)
}

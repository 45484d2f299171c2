package fuseclient

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"sync"
	"time"
)

const (
	// A thread that has run for this long after a reply has left the call that waited for it.
	replyWork = time.Millisecond
	runPoll   = time.Millisecond
)

// A thread is the sender of a request, of which /proc tells what FUSE does not.
type thread uint32

// A mount can be given a PID namespace without a /proc to match, where its numbers name other threads.
var procIsOurs = sync.OnceValue(func() bool {
	status, _ := os.ReadFile("/proc/self/status")
	return len(threadStatus(status).numbers("NSpid", 10)) == 1
})

// isHidden is true of a thread outside the mount's PID namespace.
func (t thread) isHidden() bool { return t == 0 || !procIsOurs() }

// read returns nothing if the thread is hidden or gone.
func (t thread) read(name string) []byte {
	if t.isHidden() {
		return nil
	}
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/%s", t, name))
	return text
}

type threadStatus []byte

func (t thread) status() threadStatus { return t.read("status") }

func (s threadStatus) field(name string) []byte {
	_, rest, _ := bytes.Cut(s, []byte("\n"+name+":"))
	line, _, _ := bytes.Cut(rest, []byte("\n"))
	return bytes.TrimSpace(line)
}

func (s threadStatus) numbers(field string, base int) (numbers []uint64) {
	for word := range bytes.FieldsSeq(s.field(field)) {
		if number, err := strconv.ParseUint(string(word), base, 64); err == nil {
			numbers = append(numbers, number)
		}
	}
	return numbers
}

func (t thread) pendingSignals() (pending signals) {
	status := t.status()
	for _, set := range append(status.numbers("SigPnd", 16), status.numbers("ShdPnd", 16)...) {
		pending |= signals(set)
	}
	for _, set := range status.numbers("SigBlk", 16) {
		pending &^= signals(set)
	}
	return pending
}

func (t thread) isRunnable() bool { return bytes.HasPrefix(t.status().field("State"), []byte("R")) }

// runTime is how long it has had a processor. It is zero if Linux does not tell.
func (t thread) runTime() time.Duration {
	first, _, _ := bytes.Cut(t.read("schedstat"), []byte(" "))
	nanoseconds, _ := strconv.ParseInt(string(first), 10, 64)
	return time.Duration(nanoseconds)
}

// awaitRun returns when a thread that a reply has woken has acted on it: when it sleeps again, or has run for a while.
func (t thread) awaitRun(deadline time.Time) {
	if !t.isRunnable() {
		return
	}
	for began := t.runTime(); began != 0 && time.Now().Before(deadline); time.Sleep(runPoll) {
		if !t.isRunnable() || t.runTime()-began >= replyWork {
			return
		}
	}
}

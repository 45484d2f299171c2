package random

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/rpc"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"globalfs/internal/testing/testcluster"
)

// A run has two processes. The worker, which is this program again, holds all descriptors and mappings. The
// supervisor, which is the test, starts commands for it. A child of the worker would close copies of its
// descriptors, which writes the mapped pages back and so hides faults. And a worker that waits in the kernel for
// a paused mount can't be relied on to resume it.

const (
	workerVariable = "GLOBALFS_RANDOM_WORKER"
	storyLines     = 80
)

// Supervisor serves a worker.
type Supervisor struct {
	binary  string
	reached *tally
	lines   chan string
}

// Command is a call of globalfs.
type Command struct {
	After time.Duration
	Args  []string
}

// Tell adds a line to the story.
func (s *Supervisor) Tell(line string, _ *bool) error {
	s.lines <- line
	return nil
}

// Reach counts a kind of step or a situation.
func (s *Supervisor) Reach(what string, _ *bool) error {
	s.reached.add(what)
	return nil
}

// Run runs a command, which must succeed.
func (s *Supervisor) Run(command Command, _ *bool) error {
	time.Sleep(command.After)
	ctx, cancel := context.WithTimeout(context.Background(), testcluster.Patience)
	defer cancel()
	program := exec.CommandContext(ctx, s.binary, command.Args...)
	program.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0 "+os.Getenv("GORACE"))
	output, err := program.CombinedOutput()
	if err != nil {
		return fmt.Errorf("globalfs %s: %w: %s", strings.Join(command.Args, " "), err, output)
	}
	return nil
}

// duplex is one process's ends of two pipes.
type duplex struct {
	io.Reader
	io.WriteCloser
}

func supervise(t *testing.T, s settings, reached *tally) {
	c := testcluster.Start(t, "--regions", fmt.Sprint(mounts), "--nodes", fmt.Sprint(s.Nodes), fmt.Sprint("--wan=", s.WAN), "--consistency", s.Mode,
		"--storage", "async") // no node loses power here
	s.Cluster = string(c.Dir)
	var verdict strings.Builder
	worker, pipes, err := startWorker(s, &verdict)
	if err != nil {
		t.Fatal(err)
	}
	supervisor := &Supervisor{binary: testcluster.Binary(t), reached: reached, lines: make(chan string)}
	server := rpc.NewServer()
	if err := server.Register(supervisor); err != nil {
		t.Fatal(err)
	}
	go func() {
		server.ServeConn(pipes) // until the worker has ended, and every command
		close(supervisor.lines)
	}()

	var story []string
	for more := true; more; {
		var line string
		c.Within(testcluster.Patience+s.Pause, "a call", func() { line, more = <-supervisor.lines })
		story = append(story[max(0, len(story)-storyLines):], line)
		if *showStory && more {
			t.Log(line)
		}
	}
	c.Within(testcluster.Patience, "closing all files", func() { err = worker.Wait() })
	if err != nil || t.Failed() {
		t.Errorf("the story ends:\n%s\n%s\nthe worker ended with %v; to run it again:\n%s", strings.Join(story, "\n"), &verdict, worker.ProcessState, s.replayCommand())
	}
}

func startWorker(s settings, verdict io.Writer) (*exec.Cmd, duplex, error) {
	program, noProgram := os.Executable()
	encoded, unencodable := json.Marshal(s)
	worker := exec.Command(program)
	worker.Env = append(os.Environ(), workerVariable+"="+string(encoded))
	worker.Stderr = verdict
	requests, noRequests := worker.StdoutPipe()
	replies, noReplies := worker.StdinPipe()
	if err := errors.Join(noProgram, unencodable, noRequests, noReplies); err != nil {
		return nil, duplex{}, err
	}
	return worker, duplex{requests, replies}, worker.Start()
}

// work is the worker's main function. It ends at its next call if the supervisor is gone.
func work(encoded string) (exitCode int) {
	var s settings
	if err := json.Unmarshal([]byte(encoded), &s); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 2
	}
	newRun(s, rpc.NewClient(duplex{os.Stdin, os.Stdout})).play()
	return 0
}

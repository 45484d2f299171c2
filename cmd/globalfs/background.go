package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
)

// Set for the server that a command with --background has started.
const backgroundVariable = "GLOBALFS_IN_BACKGROUND"

func inBackground() bool { return os.Getenv(backgroundVariable) != "" }

func defaultLogFile() string {
	if cache, err := os.UserCacheDir(); err == nil && os.Geteuid() != 0 {
		return filepath.Join(cache, "globalfs", "mount.log")
	}
	return "/var/log/globalfs/mount.log"
}

// startInBackground runs this call again as a server of its own, and returns once that is ready.
func startInBackground(ctx context.Context, args []string, logFile string) error {
	log, err := openLog(logFile)
	if err != nil {
		return fmt.Errorf("cannot open the log: %w; name another with --log-file", err)
	}
	defer log.Close()
	logged, _ := log.Seek(0, io.SeekEnd) // a pipe or a terminal has no past
	program, err := os.Executable()
	if err != nil {
		return err
	}
	server := exec.Command(program, args...)
	server.Args[0], server.Env = "globalfs", append(os.Environ(), backgroundVariable+"=1")
	server.Stderr, server.SysProcAttr = log, &syscall.SysProcAttr{Setsid: true}
	output, err := server.StdoutPipe()
	if err := errors.Join(err, server.Start()); err != nil {
		return err
	}
	stop, _ := stopSignals(ctx)
	defer context.AfterFunc(stop, func() { _ = server.Process.Signal(syscall.SIGTERM) })()
	if line, _ := bufio.NewReader(output).ReadString('\n'); strings.HasPrefix(line, "ready") {
		return nil
	}
	_ = server.Wait() // its log says more than its exit code
	return errors.New(lastError(io.NewSectionReader(log, logged, 1<<20), logFile))
}

func openLog(path string) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	return os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
}

func lastError(log io.Reader, logFile string) string {
	message := "it stopped before it was ready; see " + logFile
	for lines := bufio.NewScanner(log); lines.Scan(); {
		if cause, found := strings.CutPrefix(lines.Text(), errorPrefix); found {
			message = cause
		}
	}
	return message
}

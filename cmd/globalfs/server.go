package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	_ "net/http/pprof" // served only at the address that --pprof gives
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
)

// Wrappers such as timeout(1) deliver one signal twice.
const repeatedSignalTime = time.Second

// stopSignals returns a context that ends at the first request to stop, and one that ends at a second.
// They are watched for the rest of the process's life.
func stopSignals(parent context.Context) (stop, hurry context.Context) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signal.Notify(signals, syscall.SIGHUP)
	}
	// A server outlives whoever reads its output.
	signal.Ignore(syscall.SIGPIPE)
	hurry, endHurry := context.WithCancel(parent)
	stop, endStop := context.WithCancel(hurry)
	go func() {
		<-signals
		endStop()
		for first := time.Now(); time.Since(first) < repeatedSignalTime; {
			<-signals
		}
		endHurry()
	}()
	return stop, hurry
}

// serverFlags are those of a node and of a mount.
type serverFlags struct {
	pprof string
	level slog.Level
}

func (f *serverFlags) add(command *cobra.Command) {
	command.Flags().StringVar(&f.pprof, "pprof", "", "serve Go profiles, without authentication, at this `ADDRESS`")
	parsedFlag(command, &f.level, "log-level", "the least `LEVEL` to log: debug, info, warn or error (default info)",
		func(text string) (level slog.Level, err error) {
			err = level.UnmarshalText([]byte(text))
			return level, err
		})
}

// serve runs a server, whose context ends when it should stop. A second request to stop abandons it.
func (f *serverFlags) serve(command *cobra.Command, server func(context.Context, *slog.Logger) error) error {
	stop, hurry := stopSignals(command.Context())
	log := slog.New(logTo(f.level))
	if f.pprof != "" {
		listener, err := net.Listen("tcp", f.pprof)
		if err != nil {
			return fmt.Errorf("cannot serve profiles: %w; give --pprof a free address, such as 127.0.0.1:6060", err)
		}
		profiles := &http.Server{ReadHeaderTimeout: 10 * time.Second}
		defer profiles.Close()
		go func() { _ = profiles.Serve(listener) }()
		log.Info("serves profiles", "url", fmt.Sprintf("http://%s/debug/pprof/", listener.Addr()))
	}
	done := make(chan error, 1)
	go func() { done <- server(stop, log) }()
	select {
	case err := <-done:
		return err
	case <-hurry.Done():
		return fmt.Errorf("a second signal cut the %s's stop short, which is like a crash; start it again to recover", command.Name())
	}
}

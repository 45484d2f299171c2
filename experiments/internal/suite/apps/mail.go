package apps

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
)

const (
	delivered = "Delivered messages"
	readBack  = "Messages read"

	mailPeriod   = 2 * time.Second
	messageLines = 32
)

// Mail is the experiment with Dovecot.
func Mail(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	return application{
		name: "mail", title: "Mail in one Maildir", dir: "mail", cues: ".EventualConsistency/.MaxTime=500",
		method: fmt.Sprintf("Each region has an unmodified Dovecot, and all have one Maildir. Their indexes and UID lists are on their own disks. "+
			"In each region `dovecot-lda` is given a message of 2 KB every %v, or when it has done the last. It is acknowledged when that has succeeded. "+
			"As often, a reader in each region fetches what is new over IMAP. The one in %s also moves it from `new` to `cur`; the others only look.", mailPeriod, lostRegion) +
			auditMethod + " That too is over IMAP, with new indexes.",
		step: 2 * mailPeriod, run: runMail, judge: judgeMail,
	}.compare(ctx, l)
}

func judgeMail(targets *report.Table, o *outcome) {
	judgeWriting(targets, o, delivered)
	targets.Judge("IMAP sessions that got wrong bytes meanwhile", float64(o.total(readBack).Wrong), report.AtMost(0))
}

func runMail(ctx context.Context, t *trial) error {
	homes, err := t.localDir("dovecot")
	if err = errors.Join(err, makeMaildir(t)); err != nil {
		return err
	}
	var acknowledged receipts
	var deliveries, readers []*activity
	for _, region := range t.Regions() {
		server, err := newDovecot(homes, t.path(region))
		if err != nil {
			return err
		}
		if _, _, err := server.fetch(ctx, "SELECT", 0); err != nil {
			return fmt.Errorf("the first IMAP session in %s failed; as root, see that --scratch is open to other users: %w", region, err)
		}
		deliveries, readers = append(deliveries, sending(server, region, &acknowledged)), append(readers, reading(server, region))
	}
	if err := t.play(ctx, append(deliveries, readers...)...); err != nil {
		return err
	}
	return t.verify(ctx, &acknowledged, func(ctx context.Context, maildir string) ([]item, error) {
		server, err := newDovecot(homes, maildir)
		if err != nil {
			return nil, err
		}
		found, _, err := server.fetch(ctx, "EXAMINE", 0)
		return found, err
	})
}

// makeMaildir also lets Dovecot's user through the run's private directories.
func makeMaildir(t *trial) error {
	maildir := t.Cluster.Path(cluster.Home, t.dir)
	err := handOver(maildir)
	for _, name := range []string{"tmp", "new", "cur"} {
		dir := filepath.Join(maildir, name)
		err = errors.Join(err, os.Mkdir(dir, 0o700), handOver(dir), tree.Sync(dir))
	}
	if os.Geteuid() == 0 {
		err = errors.Join(err, os.Chmod(t.lab.Scratch, 0o711), os.Chmod(filepath.Dir(string(t.Dir)), 0o711))
	}
	return err
}

func sending(server dovecot, region string, r *receipts) *activity {
	var count int
	return &activity{What: delivered, Where: region, workers: 1, period: mailPeriod, attempt: func(ctx context.Context) (int, error) {
		count++
		m := message(fmt.Sprint(region, "-", count))
		err := server.deliver(ctx, m.data)
		if err == nil {
			r.acknowledge(m)
		}
		return 1, err
	}}
}

func reading(server dovecot, region string) *activity {
	var highest int
	seen, open := map[string]bool{}, "EXAMINE"
	if region == lostRegion {
		open = "SELECT"
	}
	return &activity{What: readBack, Where: region, workers: 1, period: mailPeriod, attempt: func(ctx context.Context) (_ int, err error) {
		var found []item
		if found, highest, err = server.fetch(ctx, open, highest); err != nil {
			return 0, err
		}
		return countNew(found, seen)
	}}
}

// countNew checks messages and adds them to seen. One comes again if a listing has missed it while another server moved it.
func countNew(found []item, seen map[string]bool) (int, error) {
	before := len(seen)
	for _, m := range found {
		if string(m.data) != string(message(m.name).data) {
			return 0, fmt.Errorf("the message %q of %d bytes: %w", m.name, len(m.data), errWrongBytes)
		}
		seen[m.name] = true
	}
	return len(seen) - before, nil
}

func message(subject string) item {
	text := fmt.Appendf(nil, "Subject: %s\nFrom: sender@example.invalid\nTo: reader@example.invalid\n\n", subject)
	for line := range messageLines {
		text = fmt.Appendf(text, "%x\n", tree.Content(fmt.Sprint(subject, "/", line), 32))
	}
	return item{subject, text}
}

func subjectOf(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return strings.TrimPrefix(line, "Subject: ")
}

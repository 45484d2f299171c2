package apps

import (
	"bytes"
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"globalfs/experiments/internal/process"
)

// Dovecot refuses to touch mail as root, who therefore runs it as this user and group.
const nobody = 65534

//go:embed dovecot.conf
var dovecotConfig string

// dovecot is one server's configuration and indexes. Its programs run for one delivery or session each, and listen nowhere.
type dovecot struct{ home string }

func newDovecot(parent, maildir string) (dovecot, error) {
	home, err := os.MkdirTemp(parent, "")
	if err != nil {
		return dovecot{}, err
	}
	d := dovecot{home}
	return d, errors.Join(writeConfig(d.config(), dovecotConfig, map[string]string{"Home": home, "Maildir": maildir}), handOver(home))
}

func (d dovecot) config() string { return filepath.Join(d.home, "dovecot.conf") }

// handOver gives a directory to the user that Dovecot runs as.
func handOver(dir string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	return os.Chown(dir, nobody, nobody)
}

func (d dovecot) run(ctx context.Context, input []byte, program ...string) ([]byte, error) {
	argv := []string{"env", "-i", "-C", d.home, "USER=reader", "HOME=" + d.home}
	if os.Geteuid() == 0 {
		argv = append(argv, "setpriv", fmt.Sprint("--reuid=", nobody), fmt.Sprint("--regid=", nobody), "--clear-groups")
	}
	return process.Feed(ctx, bytes.NewReader(input), append(append(argv, program...), "-c", d.config())...)
}

// explain adds the last error in the log, as Dovecot tells its clients no cause.
func (d dovecot) explain(err error) error {
	if err == nil {
		return nil
	}
	log, _ := os.ReadFile(filepath.Join(d.home, "errors")) // there may be none
	log = bytes.TrimSpace(log)
	return fmt.Errorf("%w; the log ends with: %s", err, log[bytes.LastIndexByte(log, '\n')+1:])
}

func (d dovecot) deliver(ctx context.Context, message []byte) error {
	_, err := d.run(ctx, message, deliveryProgram, "-e") // a refusal is an exit code, and no mail to the sender
	return d.explain(err)
}

// fetch opens the inbox with SELECT or EXAMINE, and returns the messages above a UID, and the highest UID.
func (d dovecot) fetch(ctx context.Context, open string, above int) ([]item, int, error) {
	commands := fmt.Sprintf("open %s INBOX\r\nfetch UID FETCH %d:* BODY.PEEK[]\r\nend LOGOUT\r\n", open, above+1)
	session, err := d.run(ctx, []byte(commands), imapProgram)
	if err != nil {
		return nil, above, d.explain(err)
	}
	found, highest, err := parseSession(string(session), above)
	return found, highest, d.explain(err)
}

var fetchLine = regexp.MustCompile(`^\* \d+ FETCH \(UID (\d+) BODY\[\] \{(\d+)\}$`)

func parseSession(session string, above int) (found []item, highest int, err error) {
	highest = above
	var line string
	for session != "" {
		line, session, _ = strings.Cut(session, "\r\n")
		if strings.HasPrefix(line, "fetch OK") {
			return found, highest, nil
		}
		if strings.HasPrefix(line, "fetch ") || strings.HasPrefix(line, "open NO") || strings.HasPrefix(line, "* BYE") {
			break
		}
		match := fetchLine.FindStringSubmatch(line)
		if match == nil {
			continue
		}
		uid, _ := strconv.Atoi(match[1]) // both are digits
		size, _ := strconv.Atoi(match[2])
		if size > len(session) {
			break
		}
		// "N:*" has the last message in it even if that is below N.
		if text := strings.ReplaceAll(session[:size], "\r\n", "\n"); uid > above {
			found, highest = append(found, item{subjectOf(text), []byte(text)}), max(highest, uid)
		}
		session = session[size:]
	}
	return nil, above, fmt.Errorf("the IMAP session ended with %q", line)
}

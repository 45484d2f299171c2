package devdir

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
)

func TestRequestsReachADirectoryWithALongPath(t *testing.T) {
	dir := Dir(t.TempDir() + "/" + strings.Repeat("long ", 40))
	if err := os.MkdirAll(dir.Join("run"), 0o755); err != nil {
		t.Fatal(err)
	}
	stop, err := dir.Serve(func(_ context.Context, r Request) (any, error) {
		if r.Action != Cut {
			return nil, errors.New("refused")
		}
		return r.Target, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	var result string
	if err := dir.Ask(t.Context(), Request{Cut, "west"}, &result); err != nil || result != "west" {
		t.Errorf("got %q, %v", result, err)
	}
	if err := dir.Ask(t.Context(), Request{Heal, "west"}, nil); err == nil || err.Error() != "refused" {
		t.Errorf("a refusal came back as %v", err)
	}
	stop()
	if err := dir.Ask(t.Context(), Request{Cut, "west"}, nil); err == nil || !strings.Contains(err.Error(), "no dev cluster runs") {
		t.Errorf("after the stop: %v", err)
	}
}

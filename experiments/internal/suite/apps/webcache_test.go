package apps

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"

	"globalfs/experiments/internal/tree"
)

func TestVisitAcceptsOnlyThePage(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		page := tree.Content(request.URL.Path, pageSize)
		switch request.URL.Path {
		case "/error":
			w.WriteHeader(http.StatusInternalServerError)
		case "/short":
			page = page[1:]
		case "/other":
			page = tree.Content("/good", pageSize)
		}
		_, _ = w.Write(page)
	}))
	defer site.Close()
	for page, wrong := range map[string]bool{"/good": false, "/error": false, "/short": true, "/other": true} {
		if err := visit(t.Context(), site.URL, page); (err == nil) != (page == "/good") || errors.Is(err, errWrongBytes) != wrong {
			t.Errorf("%s: %v", page, err)
		}
	}
}

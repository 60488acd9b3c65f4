function y = contains(texts, patterns, varargin)
% Say for each text whether one of the patterns is in it.
if nargin > 2
    validatestring(varargin{1}, {'IgnoreCase'});
    if varargin{2}
        [texts, patterns] = deal(lower(texts), lower(patterns));
    end
end
if ischar(texts)
    texts = {texts};
end
if ischar(patterns)
    patterns = {patterns};
end
y = cellfun(@(text) any(cellfun(@(one) isempty(one) || ~isempty(strfind(text, one)), patterns)), texts);
end
